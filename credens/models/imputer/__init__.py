"""Multiple imputation by a GP-LVM with correlated noise, fitted by Gibbs sampling."""
