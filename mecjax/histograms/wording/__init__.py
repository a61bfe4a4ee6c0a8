"""What the words of headers, categories and value labels say of their order.

`degrees` and `amounts` read one label. `evidence` asks whether labels vouch for their order, and
`orders` whether they contradict it.
"""
