"""What people do with a mask: measure it, apply its lesson to a folder, cut the photo out."""
