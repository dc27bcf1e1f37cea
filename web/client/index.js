// The keyturn client, on WebCrypto alone. keyturn.d.ts documents it.
export { readBundle } from './bundle.js';
export { Client } from './client.js';
export { DcaClient } from './dca.js';
export { findManifest } from './dca-manifest.js';
export { KeyturnError, explain } from './errors.js';
export { readIdentity } from './identity.js';
export { KeysetCache } from './keyset.js';
export { openSealed } from './seal.js';
