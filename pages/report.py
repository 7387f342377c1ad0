from ui import show

show.heading("report")
