import rooted from '/js/rooted.js';
import relative from './relative.js';
import named from 'named';

const loaded = (element) => new Promise((done, fail) => Object.assign(element, { onload: done, onerror: fail }));
const request = new XMLHttpRequest();
request.open('GET', '/data/birds.json');
request.send();
const script = Object.assign(document.createElement('script'), { src: '/js/late.js', integrity: 'sha256-AAAA' });
document.head.append(script);
const image = Object.assign(new Image(), { src: '/img/owl.svg?made' });
await Promise.all([request, script, image].map(loaded));
document.body.insertAdjacentHTML('beforeend', await (await fetch(new Request('/data/part.html'))).text());

window.report = [
  rooted, relative, named, (await import('/js/rooted.js?again')).default, window.late,
  JSON.parse(request.response), await (await fetch(`${location.origin}/data/birds.json`)).json(), image.width,
  localStorage.theme, localStorage.length, typeof sessionStorage.getItem('visits'), document.cookie,
].join(' ');
