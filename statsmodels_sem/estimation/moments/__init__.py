"""Criteria that weight moments: least squares, GMM and empirical likelihood."""
