"""ISO 20022 (MX) messages: instructions in, advices and statements out."""
