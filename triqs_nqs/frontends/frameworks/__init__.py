"""The adapters that run solid_dmft and DCore with this solver."""
