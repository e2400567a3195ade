"""Where a formula jumps and how fine its features are, found from its structure and not by sampling."""
