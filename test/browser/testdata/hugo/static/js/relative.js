export default 'relative';
