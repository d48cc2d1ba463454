"""What `grds tune` and `grds paper` report: every scheme compared, and the topology."""
