"""Getting findings to the locator, and keeping event records, without holding up the samples."""
