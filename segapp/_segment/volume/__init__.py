"""The energy on a grid of voxels: marked slices are solved as images, and joined into objects."""
