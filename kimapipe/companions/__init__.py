"""What a detected companion may be, and where it will be."""
