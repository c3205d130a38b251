"""When to distrust a result, judged on the host from the network and the model."""
