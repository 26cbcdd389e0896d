"""The document as immutable values, for any number of axes: no files, no threads and no Qt."""
