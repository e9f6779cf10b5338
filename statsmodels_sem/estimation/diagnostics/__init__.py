"""Tests that several families share."""
