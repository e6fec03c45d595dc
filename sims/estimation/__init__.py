"""Models, methods, rules and intervals on a batch of samples. Studies and users' data both come through here."""
