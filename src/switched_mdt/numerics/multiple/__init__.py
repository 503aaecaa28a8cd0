"""What multiple shooting needs: sparse programmes, IPOPT and Bonmin."""
