"""The HTTP API: shops and sellers on one side, the topics on the other. It keeps no state of its own."""
