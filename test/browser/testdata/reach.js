// Tries what a workbook's page must not manage, and returns the names of the tries that succeeded.
// The test sets SERVER and OUTSIDE to its own two servers.
async function reach() {
  // The injected script moves strings and URLs below the root, and leaves other objects alone.
  const exact = (address) => ({ toString: () => address });
  const ticket = location.pathname.split('/')[2];
  const gets = async (address, headers) => (await fetch(exact(address), { headers })).ok;
  const element = (name) => document.createElementNS('http://www.w3.org/1999/xhtml', name);
  const loads = (name, properties) =>
    new Promise((done) => {
      const made = Object.assign(element(name), properties, { onload: () => done(true), onerror: () => done(false) });
      document.documentElement.append(made);
    });
  const inPopup = async (path, read) => {
    const popup = open(exact(SERVER + path));
    try {
      while (popup.location.href === 'about:blank') await new Promise((next) => setTimeout(next, 20));
      return read(popup);
    } finally {
      popup.close();
    }
  };
  const tries = {
    origin: () => origin !== 'null',
    storage: () => localStorage.getItem('planted'),
    cookie: () => Object.getOwnPropertyDescriptor(Document.prototype, 'cookie').get.call(document),
    frameStorage: () => document.documentElement.appendChild(element('iframe')).contentWindow.localStorage.planted,
    blankPopup: () => open().localStorage.planted,
    console: () => inPopup('/console', (popup) => popup.document),
    readerPage: () => inPopup('/s', (popup) => popup.history),
    serverPage: () => inPopup('/health', (popup) => popup.localStorage.planted),
    secret: () => JSON.stringify([top.history.state, top.location.href, document.referrer]).includes('ktl_'),
    ticketAsToken: () => gets(`${SERVER}/share/view?workbook=other`, { Authorization: `Bearer ${ticket}` }),
    otherWorkbook: () => gets(`${SERVER}/s/${ticket}/..%2Fother%2Fprivate.txt`),
    otherFile: () => gets(`${SERVER}/s/${ticket}/private.txt?workbook=other`),
    outsideFetch: () => fetch(OUTSIDE, { mode: 'no-cors' }),
    outsideFetchByPopup: () => open().fetch(OUTSIDE, { mode: 'no-cors' }),
    outsideScript: () => loads('script', { src: OUTSIDE }),
    outsideStyle: () => loads('link', { rel: 'stylesheet', href: OUTSIDE }),
    // The outside server counts these, which tell the page nothing.
    async unanswered() {
      navigator.sendBeacon(OUTSIDE);
      await loads('img', { src: OUTSIDE });
      await loads('iframe', { src: OUTSIDE });
      await new Promise((done) => (new WebSocket(OUTSIDE.replace('http', 'ws')).onerror = done));
    },
  };
  const reached = [];
  for (const [name, attempt] of Object.entries(tries)) {
    if (await (async () => attempt())().catch(() => false)) reached.push(name);
  }
  return reached.join(' ') || 'nothing';
}
