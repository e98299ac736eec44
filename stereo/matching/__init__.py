"""The two matchers: one for two-level views, and one for gray views."""
