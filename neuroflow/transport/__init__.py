"""Moving messages between processes without loss."""
