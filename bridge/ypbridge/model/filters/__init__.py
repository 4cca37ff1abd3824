"""What a YPath, a subtree filter or an XPath selects."""
