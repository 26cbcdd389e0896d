"""Problems too large to hold whole."""
