"""The flow form: a primal-dual iteration with the paper's sphere."""
