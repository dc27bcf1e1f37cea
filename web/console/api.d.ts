// The answers that the console reads; GET /openapi.json describes them in full.

export interface Caller {
  user_id: string;
  tenant_id: string;
  role: string;
  scopes?: string[];
}

export interface Status {
  caller: Caller;
  version: string;
  keys: number;
  store: 'memory' | 'disk' | 'etcd';
  ready: boolean;
  problem?: string;
  cluster?: { quorum: boolean; read_ms: number };
  warnings?: Array<{ kind: string; cause: string; remedy: string; since: string }>;
  journal?: Journal;
  last_backup?: string;
}

export interface Journal {
  location: string;
  sync: boolean;
  lag_seconds: number;
  stalled: boolean;
  problem?: string;
  snapshot?: string;
}

export interface Minute {
  time: string;
  releases: number;
  refusals: number;
  incomplete?: boolean;
}

export interface Workbook {
  name: string;
  tenant_id: string;
  editions: number;
  keys: number;
  wrapped: number;
  revoked: number;
  suspended: number;
  updated_at: string;
}

export interface Edition {
  prefix: string;
  edition: number;
  tenant_id: string;
  keys: number;
  state: 'reserved' | 'live' | 'revoked';
  suspended: boolean;
  /** Null if its keys differ. */
  policy: Policy | null;
  wrapped: boolean;
}

export interface Link {
  reader: string;
  shared_by: string;
  created_at: string;
}

export interface NewLink {
  reader: string;
  token: string;
  again?: boolean;
}

/** The query that names a workbook, or with exact one edition. */
export type Scope = { prefix: string; exact: boolean };

export interface Reader {
  user_id: string;
  tenant_id: string;
  opens: number;
  first_open: string;
  last_open: string;
}

export interface ReaderReport {
  readers: Reader[];
  next: string;
  editions: number;
  untracked: number;
  audit_since?: string;
}

export type User = string | { user_id: string; tenant_id?: string };

export interface Policy {
  tenants?: string[];
  users?: User[];
  scopes?: string[];
  not_before?: string;
  expires_at?: string;
  max_releases?: number;
  wrapped_only?: boolean;
  max_opens?: number;
  track_readers?: boolean;
}

export interface PolicyEdit {
  clear?: string[];
  set?: Policy;
  add?: Policy;
  remove?: Policy;
}

export interface KeyInfo {
  key_id: string;
  path?: string;
  tenant_id: string;
  lane: string;
  recipients?: string[];
  policy: Policy;
  policy_id: string;
  suspended?: boolean;
  releases: number;
}

export interface Token extends Caller {
  id: string;
  created_at: string;
  expires_at?: string;
}

export interface Block {
  user_id: string;
  tenant_id: string;
  blocked_at: string;
}

export interface AuditEvent {
  lane?: string;
  time: string;
  action: string;
  outcome: 'done' | 'refused' | 'failed';
  reason?: string;
  user_id?: string;
  tenant_id?: string;
  role?: string;
  address?: string;
  key_id?: string;
  detail?: string;
  covers?: string;
  /** How many lines of the log this row stands for. */
  lines: number;
  at_least?: boolean;
}

export interface Keyset {
  keyset_id: string;
  active_from: number;
  key_binding?: string;
  salt_binding?: string;
  in_use: boolean;
  problem?: string;
}

export interface Stream {
  id: string;
  user_id: string;
  tenant_id: string;
  node_id: string;
  address: string;
  opened_at: string;
  epoch_id: number;
  envelopes: number;
}
