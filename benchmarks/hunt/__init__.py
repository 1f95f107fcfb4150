"""A hunt for wrong answers: random problems of many troublesome kinds, judged against exact answers.

| module | its job |
| --- | --- |
| `case` | what a generator returns, and the derivatives that are asked of it |
| `generators` | the kinds of trouble, and how to add one |
| `polyhedral`, `curved` | the oracles, in rational arithmetic and in 60 digits |
| `oracle` | the choice between them, the effect of rounding on an answer, and the cache |
| `interfaces` | what dOPT says of a case |
| `judge` | the definition of a wrong answer |
"""
