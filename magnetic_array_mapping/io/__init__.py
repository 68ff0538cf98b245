"""Messages, bags, tables, map files and pictures. Needs no ROS installation."""
