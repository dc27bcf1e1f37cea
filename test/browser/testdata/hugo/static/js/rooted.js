export default 'rooted';
