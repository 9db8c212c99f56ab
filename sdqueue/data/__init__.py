"""Reading the user's tables and logs, and writing results as CSV and JSON.

A file is read in three stages.

1. It becomes a `table.Table`, whose cells are still text. `table_files` opens a CSV file (through
   `decoding`), a workbook or a DataFrame. `find_table` locates the header, and leaves out titles,
   totals and footnotes.
   `wide_tables` rearranges one that has hours or weekdays across its top.
2. Columns become values. `find_columns` decides which columns hold the times and the values, and
   `heading_units` what unit a heading names. `numbers` and `durations` read those. `times` gives
   each row one time, from dates and clock times (`timestamps`), from numbers (`numeric_times`) and
   from other ways to tell days apart (`day_columns`, `weekdays`). `selection` chooses the rows.
3. The values become what was asked for:

   - a schedule of arrival rates or servers, by `schedules.read_schedule`, with `mean_day`
     (`row_schedule` reads rows that are `intervals`, and `log_schedule` rows that are arrivals;
     `schedule_reader` has what they share, and `dispersion` tests the counts);
   - a sample of service times or patience, by `durations.read_durations`;
   - the shifts that a roster may use, by `shift_patterns.read_shift_patterns`, with `shift_rules`;
   - each customer's arrival, start and end, by `customer_log.read_customers`, with
     `log_columns`, `log_reader`, `log_outcomes` and `log_doubts`.

Nothing is guessed silently. Where a file has two likely readings, the error names the key that
chooses between them. What was assumed or left out is returned in notes.

Times are in seconds throughout, and change to the model's unit only in what a reader returns.
`records` has the readers' arguments and results, and `wording` the phrases of their notes. `export`
does the writing.

This file imports nothing, so that loading a model with no tables does not load pandas.
"""
