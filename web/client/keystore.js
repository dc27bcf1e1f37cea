/** @typedef {{key: CryptoKey, savedAt: number, uuid?: string}} SavedKey */

const keysInMemory = 10_000;

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
function settled(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/**
 * Keeps keys in memory and, if asked, in IndexedDB, as CryptoKeys that no script
 * can export. Losing one costs only a request, so only clear reports errors.
 */
export class KeyStore {
  /** @type {Map<string, SavedKey>} */
  #memory = new Map();
  /** @type {Promise<IDBDatabase | null>} */
  #database = Promise.resolve(null);
  #maxAge;

  /** @param {string} name @param {boolean} persist @param {number} maxAge */
  constructor(name, persist, maxAge) {
    this.#maxAge = maxAge;
    if (persist) this.#database = this.#open(name).catch(() => null);
  }

  /** @param {string} name */
  async #open(name) {
    const opening = indexedDB.open(name, 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore('keys').createIndex('savedAt', 'savedAt');
    const database = await settled(opening);
    database.onversionchange = () => database.close();
    const keys = database.transaction('keys', 'readwrite').objectStore('keys');
    const stale = await settled(keys.index('savedAt').getAllKeys(IDBKeyRange.upperBound(Date.now() - this.#maxAge)));
    for (const id of stale) keys.delete(id);
    return database;
  }

  /** @template T @param {IDBTransactionMode} mode @param {(keys: IDBObjectStore) => IDBRequest<T>} act */
  async #stored(mode, act) {
    const database = await this.#database;
    if (!database) return undefined;
    const transaction = database.transaction('keys', mode);
    const request = act(transaction.objectStore('keys'));
    // A request succeeds before its transaction commits, which can still fail.
    await new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error ?? new Error('the browser did not store the change'));
    });
    return request.result;
  }

  /** @param {unknown[]} name @returns {Promise<SavedKey | undefined>} */
  async get(name) {
    const id = JSON.stringify(name);
    const saved =
      this.#memory.get(id) ?? (await this.#stored('readonly', (keys) => keys.get(id)).catch(() => undefined));
    const age = Date.now() - saved?.savedAt;
    return age >= 0 && age < this.#maxAge ? saved : undefined;
  }

  /** @param {unknown[]} name @param {SavedKey} saved */
  async put(name, saved) {
    const id = JSON.stringify(name);
    // With IndexedDB there is no second copy, so signing out in one tab counts in all.
    if (await this.#stored('readwrite', (keys) => keys.put(saved, id)).catch(() => false)) return;
    const [oldest] = this.#memory.keys();
    if (this.#memory.size >= keysInMemory) this.#memory.delete(oldest);
    this.#memory.set(id, saved);
  }

  async clear() {
    this.#memory.clear();
    await this.#stored('readwrite', (keys) => keys.clear());
  }
}
