"""What a fit returns, with its plots and exports."""
