"""The dormancy rule, which ends each loan by its own rows."""
