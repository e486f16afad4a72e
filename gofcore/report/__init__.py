"""Results for people. `view` says what there is to say of one, in the words of `text`; `printed`,
`terminal` and the pages lay that out, with the figures of `plots`."""
