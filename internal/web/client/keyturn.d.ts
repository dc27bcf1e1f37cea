// Code generated from web/ by "go generate ./internal/web". DO NOT EDIT.
export type Bytes = Uint8Array;

export type ErrorCode =
  // The server's, as in the Go client. No answer at all is "unavailable".
  | 'unauthorized'
  | 'forbidden'
  | 'not_found'
  | 'bad_request'
  | 'conflict'
  | 'unavailable'
  | 'internal'
  // The formats', as in Go.
  | 'not_sealed'
  | 'malformed'
  | 'auth_failed'
  | 'not_wrapped'
  | 'unwrap_failed'
  | 'unsupported_did'
  | 'invalid_bundle'
  | 'too_large'
  | 'invalid_identity'
  | 'no_manifest'
  | 'tampered'
  | 'plain_http'
  | 'no_webcrypto';

export interface ErrorDetails {
  status?: number;
  retryable?: boolean;
  requestId?: string;
  blockedOrigin?: string;
  refusedKeyId?: string;
  cause?: unknown;
}

/** Every failure. It never holds a key or a token. */
export class KeyturnError extends Error {
  constructor(code: ErrorCode, message: string, details?: ErrorDetails);
  readonly code: ErrorCode;
  /** 0 if no answer came, and for one key of a batch. */
  readonly status: number;
  readonly retryable: boolean;
  /** Finds the request in the audit log. */
  readonly requestId: string;
  /** This page's origin, if the server is up but has no --cors-origin for it. */
  readonly blockedOrigin: string;
  /** The key for whose sake a request for all or none got none. */
  readonly refusedKeyId: string;
}

/** Returns a plain sentence about an error, for a reader. */
export function explain(error: unknown): string;

export interface Connection {
  /** A bearer token, or a function that gives the current one. */
  token?: string | (() => string | Promise<string>);
  /** Allows http:// beyond loopback, which exposes the token and the keys. */
  allowPlainHTTP?: boolean;
  /** How often a retryable failure is tried; 3 by default. */
  attempts?: number;
}

export interface KeyOptions {
  /**
   * Asks for every key or none, so that a refusal uses no release: each result is then the same
   * error. A server without the capability key-open still decides on each key alone.
   */
  all?: boolean;
}

export interface KeySource {
  /** Returns, in order, each key or the reason that it was not released. */
  keys(ids: string[], options?: KeyOptions): Promise<Array<Bytes | KeyturnError>>;
}

/** Talks to one server. It follows no redirect, and takes no address from content. */
export class Client implements KeySource {
  constructor(options: Connection & { url: string });
  readonly url: string;
  key(id: string): Promise<Bytes>;
  keys(ids: string[], options?: KeyOptions): Promise<Array<Bytes | KeyturnError>>;
  /** Asks for keys wrapped to the identity's DID, and unwraps them here. */
  as(identity: Identity): KeySource;
  /** Calls any route. The path is already percent-encoded. */
  request(method: string, path: string, body?: unknown, options?: { timeout?: number }): Promise<any>;
}

/** A private key that can be used but not read. */
export interface Identity {
  readonly did: string;
  /** Opens a wbkw1 envelope. */
  unwrap(wrapped: Bytes, keyId: string): Promise<Bytes>;
}

/**
 * Reads an Ed25519 key: PKCS#8 PEM, OpenSSH without a passphrase, or JWK. A file
 * from `keyturn identity new` names its DID; with any other, give the DID.
 */
export function readIdentity(file: string | Bytes, options?: { did?: string }): Promise<Identity>;

/** Opens one wbseal1 envelope. */
export function openSealed(envelope: Bytes, key: Bytes | CryptoKey, keyId: string): Promise<Bytes>;

export interface Entry {
  readonly path: string;
  /** Of the plaintext, in bytes. */
  readonly size: number;
  /** Undefined for a public entry. */
  readonly keyId: string | undefined;
}

/**
 * An entry whose key has been released. Of a streamed one, only the 1 MiB segments that are asked for
 * are read, and each is checked before any of it is given out. Any other is in memory whole.
 */
export interface BundleFile {
  readonly size: number;
  /** Returns at most length bytes from offset; by default, all. */
  read(offset?: number, length?: number): Promise<Bytes>;
  /** Gives the same bytes a segment at a time. */
  stream(offset?: number, length?: number): ReadableStream<Bytes>;
}

export interface Bundle {
  readonly id: string;
  readonly posture: string;
  readonly created: Date;
  readonly entries: readonly Entry[];
  /** Returns one entry. A public one needs no source. */
  read(path: string, source?: KeySource): Promise<Bytes>;
  /** Asks once for an entry's key, to read it in parts. */
  file(path: string, source?: KeySource): Promise<BundleFile>;
  /** Returns every entry by path, or fails if any key is withheld. It asks for all keys or none. */
  open(source?: KeySource): Promise<Map<string, Bytes>>;
}

/**
 * Reads a .wbundle or its HTML form. It asks no key server. A Blob is read only as far as is needed,
 * and so is a URL, by ranges and with no token or cookie. A string is the HTML form itself.
 */
export function readBundle(input: Bytes | ArrayBuffer | Blob | URL | string): Promise<Bundle>;

/** One version of an event. Without createdAt it is the latest, which is never taken from the cache. */
export interface EventVersion {
  uuid?: string;
  naddr?: string;
  createdAt?: number;
}

export interface CacheOptions {
  /** Keeps keys in IndexedDB, where there is one, and not only in memory. */
  persist?: boolean;
  /** For how many milliseconds a key is reused, and so outlives its revocation. */
  maxAge?: number;
}

/**
 * Reuses a key only for the same uuid, naddr and createdAt; by default for an
 * hour, in memory. With an identity, keys travel wrapped to it.
 */
export class KeysetCache {
  constructor(client: Pick<Client, 'url' | 'request'>, options?: CacheOptions & { identity?: Identity });
  /** Opens a sealed event. */
  open(event: EventVersion, sealed: Bytes): Promise<Bytes>;
  /** Opens a file that `keyturn event seal` wrote. */
  openFile(file: string | Bytes): Promise<Bytes>;
  /** Fetches in bulk the keys that are not cached. Returns, in order, null or why one was withheld. */
  prefetch(events: EventVersion[]): Promise<Array<KeyturnError | null>>;
  /** Drops every cached key. Call it when the reader signs out. */
  forget(): Promise<void>;
}

export interface DcaContent {
  contentType?: string;
  iv: string;
  aad: string;
  ciphertext: string;
  wrappedContentKey?: Array<{ kid: string; iv: string; ciphertext: string }>;
}

export interface DcaKeyEntry {
  contentName?: string;
  scope?: string;
  kid?: string;
  contentKey?: string;
  wrapKeys?: Array<{ kid: string; key: string }>;
}

export interface DcaManifest {
  version: string;
  resourceJWT: string;
  content: Record<string, DcaContent>;
  issuers: Record<string, { unlockUrl?: string; issuerJWT?: string; keys: DcaKeyEntry[] }>;
}

export interface DcaItem {
  name: string;
  scope: string;
  contentType: string;
  content: Bytes;
}

/** What a manifest says of itself. Only the issuer verifies it. */
export interface DcaResource {
  domain: string;
  resourceId: string;
}

export interface DcaArticle extends DcaResource {
  elements: Element[];
}

export interface DcaPageOptions {
  /** Where to look for articles; the document by default. */
  root?: ParentNode;
  /** By default the address's ?share=. Among several articles, it is presented only for the one that it names. */
  shareToken?: string;
}

export interface DcaOptions extends Connection, CacheOptions {
  /** The issuer's route, which may be relative to the page. Tokens go only there, whatever a manifest says. */
  unlockUrl: string;
  /** The issuer's name, for a manifest with several and none at unlockUrl. */
  issuer?: string;
  /** Has the issuer encrypt its answers to an RSA key that never leaves this client. */
  clientBound?: boolean;
  /** Sends the page's cookies with each request. unlockUrl must then be on the page's origin. */
  sendCookies?: boolean;
  /** More fields for each request's body. They never replace the protocol's own. */
  extraFields?: object | ((resource: DcaResource) => object | Promise<object>);
  /** Asked before each article of a page that no share token names. If it says no, the article stays locked. */
  hasAccess?: (article: DcaArticle) => boolean | Promise<boolean>;
  /** Called for each article of a page that is refused in whole or in part, with the elements that stay locked. */
  paywall?: (article: DcaArticle) => void;
}

/** Finds the manifest in a document, in HTML, or in its own JSON. */
export function findManifest(source: ParentNode | string | Bytes): DcaManifest;

/** Unlocks DCA pages at one issuer. By default it keeps wrap keys for a day, in IndexedDB. */
export class DcaClient {
  constructor(options: DcaOptions);
  /** Returns the items that the reader may have, by name, or fails if that is none. */
  unlock(manifest: DcaManifest, options?: { shareToken?: string }): Promise<DcaItem[]>;
  /** Unlocks each article of the page and fills its placeholders. Returns their items, or fails if that is none. */
  unlockPage(options?: DcaPageOptions): Promise<DcaItem[]>;
  /** Unlocks the articles that have not been tried yet, and each one that is added. Returns a function that stops. */
  observe(options?: DcaPageOptions): () => void;
  /** Drops every cached wrap key. Call it when the reader signs out. */
  forget(): Promise<void>;
}
