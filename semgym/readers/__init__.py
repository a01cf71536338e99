"""From the files that people have to markets and logs. Each reader notes what it understood."""
