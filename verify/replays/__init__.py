"""One module for each kind of certificate, named after `claim.kind`, with a function `replay`."""
