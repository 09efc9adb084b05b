"""The compiled code. `loop` is the entry; the rules that it follows are those of docs/background/rules.md."""
