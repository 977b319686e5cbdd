// The server writes times in UTC, and says so. This shows them in the reader's own zone.
const localTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
for (const time of document.querySelectorAll("time[datetime]")) {
  time.title = time.textContent;
  time.textContent = localTime.format(new Date(time.dateTime));
}
