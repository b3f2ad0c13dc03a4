// Goes into a Queue without slack. Its writer keeps to `i_ready`; all else is free.

always @* begin
  assume (i_ready || !i_valid);
  level_counts_the_words: assert (level == `HEAD - `TAIL);
  offers_what_it_holds: assert (stored_valid == (level != 0));
  never_overflows: assert (!(&level && i_ready));
  reads_no_word_in_writing: assert (!(stored_valid && words_collides));
end
