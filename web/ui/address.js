/** The server that sent this page, with any path that a proxy puts before it. */
export const serverAddress = new URL('.', location.href).href.replace(/\/$/, '');
