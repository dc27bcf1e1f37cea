localStorage.setItem('theme', 'dark');
sessionStorage.visits = 1;
document.cookie = 'seen=yes; path=/';
document.cookie = 'gone=yes';
document.cookie = 'gone=; max-age=0';
if ('serviceWorker' in navigator) navigator.serviceWorker.getRegistrations();
