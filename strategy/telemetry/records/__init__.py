"""Turning a file or a feed into `Records`: columns of text, before anything is known of their meaning."""
