"""Planning an overlay network (Tran 2002, chapter 2). Only the command line and the public names import this."""
