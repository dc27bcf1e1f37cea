window.late = 'late';
