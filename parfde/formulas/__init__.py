"""The formula language, and fields: functions of position and time, however they were given."""
