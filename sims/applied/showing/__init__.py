"""The plain result of a fit or a combination, and its forms. Nothing is estimated here."""
