"""A GP-LVM with correlated noise, which fills the gaps in a table."""
