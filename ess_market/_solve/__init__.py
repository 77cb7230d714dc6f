"""One solve: the model's answer as a `Schedule`, and as a job that can be sent and stored."""
