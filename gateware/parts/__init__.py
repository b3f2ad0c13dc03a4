"""What every block is made of: pipelines, streams, queues and memories."""
