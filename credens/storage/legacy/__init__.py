"""All that only old files need. No new fit uses any of it."""
