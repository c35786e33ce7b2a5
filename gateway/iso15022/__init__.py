"""ISO 15022 (SWIFT MT) messages: instructions in, advices and statements out."""
