"""Running unattended: the inbox, its pooled studies, and what an operator sees of them."""
