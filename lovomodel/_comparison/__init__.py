"""Several solvers on one problem: `compare`, its table and its plot."""
