"""From a file or a feed to `Records`: columns of text, before anything is known of their meaning."""
