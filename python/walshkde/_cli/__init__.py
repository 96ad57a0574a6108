"""The walshkde command."""
