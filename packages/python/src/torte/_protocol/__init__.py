"""The control plane: one stream to whichever Master leads, and the lease that it renews."""
